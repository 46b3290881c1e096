% Grüße
r(X) :- p(X).
p("naïve €").
