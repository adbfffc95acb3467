-- One policy's figure in each case of each valuation.
SELECT study, variant, figure_id, reserve, {stress} AS stress
FROM history.{view}
WHERE version = $version AND policy_id = $policy_id;
