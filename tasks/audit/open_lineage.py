"""A version as OpenLineage run events: one job for the flow, and one for each study calculated."""

import json
from collections.abc import Iterator
from datetime import UTC
from typing import Any
from uuid import NAMESPACE_OID, UUID, uuid5

from sojourn.warehouse.past import Version

Json = dict[str, Any]

_SPECIFICATION = "https://openlineage.io/spec"
_FACETS = {
    "parent": ("ParentRunFacet", "1-2-0"),
    "version": ("DatasetVersionDatasetFacet", "1-0-1"),
    "schema": ("SchemaDatasetFacet", "1-2-0"),
}


def run_events(version: Version, namespace: str) -> Iterator[Json]:
    """Ids come from what is stored, so a second export repeats the first."""
    details = version.details
    producer = f"urn:sojourn:{json.loads(details['software'])['sojourn']}"

    def facet(key: str, **fields: object) -> Json:
        name, release = _FACETS[key]
        url = f"{_SPECIFICATION}/facets/{release}/{name}.json#/$defs/{name}"
        return {key: {"_producer": producer, "_schemaURL": url, **fields}}

    def files(hashes: dict[str, str]) -> list[Json]:
        return [
            {
                "namespace": namespace,
                "name": path,
                "facets": facet("version", datasetVersion=sha256),
            }
            for path, sha256 in sorted(hashes.items())
        ]

    def views(names: list[str]) -> list[Json]:
        numbered = facet("version", datasetVersion=str(version.number))
        return [
            {
                "namespace": namespace,
                "name": f"sojourn.main.{name}",
                "facets": numbered | facet("schema", fields=fields.get(name, [])),
            }
            for name in sorted(set(names))
        ]

    def event(kind: str, run: Json, job: str, inputs: list[Json], outputs: list[Json]) -> Json:
        time = details["started_at" if kind == "START" else "published_at"]
        return {
            "eventType": kind,
            "eventTime": time.replace(tzinfo=UTC).isoformat(),
            "producer": producer,
            "schemaURL": f"{_SPECIFICATION}/2-0-2/OpenLineage.json#/$defs/RunEvent",
            "run": run,
            "job": {"namespace": namespace, "name": job},
            "inputs": inputs,
            "outputs": outputs,
        }

    fields = version.view_fields()
    flow_id = (
        UUID(details["flow_run_id"])
        if details["flow_run_id"]
        else uuid5(NAMESPACE_OID, details["seal"])
    )
    flow = {"runId": str(flow_id)}
    parent = facet("parent", run=flow, job={"namespace": namespace, "name": "recalculate"})
    whole = (
        files(version.hashes()),
        views([view for each in version.studies.values() for view in each.views]),
    )
    yield event("START", flow, "recalculate", *whole)
    for study, hashes in version.files_read().items():
        run = {"runId": str(uuid5(flow_id, study)), "facets": parent}
        for kind in ("START", "COMPLETE"):
            yield event(
                kind,
                run,
                f"recalculate.{study}",
                files(hashes),
                views(version.studies[study].views),
            )
    yield event("COMPLETE", flow, "recalculate", *whole)
