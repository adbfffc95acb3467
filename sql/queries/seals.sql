SELECT kind, number, seal FROM store.seals;
