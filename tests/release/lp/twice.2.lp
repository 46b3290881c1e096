twice(1,2).
