twice(1).
