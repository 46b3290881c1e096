cautious(3).
drawn(2).
not_won(1).
not_won(2).
win(1) :- undefined.
win(2) :- undefined.
win(3).
