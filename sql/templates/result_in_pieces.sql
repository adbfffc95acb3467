-- Part of migration 3. A figure's id follows from its result and its number, so is not stored.
ALTER TABLE results.{view} RENAME result_id TO piece_id;
ALTER TABLE results.{view} RENAME figure_no TO row_no;
ALTER TABLE results.{view} DROP COLUMN figure_id;
