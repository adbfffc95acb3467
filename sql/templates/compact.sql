ATTACH {path} AS packed ({options});
COPY FROM DATABASE sojourn TO packed;
CHECKPOINT packed;
DETACH packed;
