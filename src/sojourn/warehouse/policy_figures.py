"""Finds a policy's figures by its id."""

from sojourn.warehouse.connection import Records, as_records, identifier, template
from sojourn.warehouse.past import Version


def policy_figures(version: Version, policy_id: str, is_stressed: bool) -> Records:
    """The study, variant, figure_id, reserve and stress of each. With no stress, that is null."""
    view, stress = ("stressed_valuations", "stress") if is_stressed else ("valuations", "NULL")
    if not any(view in study.views for study in version.studies.values()):
        return []
    query = template("policy_figures", view=identifier(view), stress=stress)
    parameters = {"version": version.number, "policy_id": policy_id}
    return as_records(version.connection.execute(query, parameters))
