SELECT sha256, reading_id FROM store.readings;
