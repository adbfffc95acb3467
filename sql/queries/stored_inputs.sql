-- One that purges have taken from all its versions is left out, and so is stored afresh.
SELECT input_id, table_name, digest
FROM store.inputs
WHERE input_id IN (
    SELECT v.input_id
    FROM store.version_inputs AS v
    ANTI JOIN store.purged_files AS p ON p.version = v.version AND p.file = v.file AND p.was_read
)
ORDER BY input_id;
