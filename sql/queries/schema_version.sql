SELECT max(number) FROM store.migrations;
