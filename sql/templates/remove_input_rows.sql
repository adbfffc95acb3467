DELETE FROM inputs.{table} WHERE piece_id NOT IN (SELECT piece_id FROM store.placed_inputs);
