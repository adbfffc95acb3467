UPDATE store.purged_parts SET seal = $seal WHERE purge = $purge AND kind = $kind AND number = $number;
