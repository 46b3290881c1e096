cell(1..n, n..m).
empty(2..1).
