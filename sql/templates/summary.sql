SELECT {columns}, count(*) OVER () AS total FROM main.{view} WHERE study = $study LIMIT $rows;
