SELECT
    version, study, variant, figure_id, entry_age, {net} AS net_premium, {gross} AS gross_premium
FROM history.{view}
