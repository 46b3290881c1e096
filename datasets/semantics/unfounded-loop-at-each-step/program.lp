% Each step is decided only once the loop before it has been found unfounded.
step(1..300).
loop(X) :- step(X), loop(X).
loop(Y) :- step(X), Y = X + 1, not done(X).
done(X) :- step(X), not loop(X).
