decimal(-0.25).
decimal(1.0e-7).
decimal(2.5).
decimal(3).
decimal(1.0e300).
mark("\"").
mark("#").
mark("%").
mark("+").
maybe :- undefined.
mixed(1,a).
mixed(3,"C d").
mixed(b,2.5).
number(-9223372036854775808).
number(-7).
number(0).
number(5000000000).
number(9223372036854775807).
text("","a,b").
text("#","a;b|c").
text("007","0e").
text("Total","").
text("Zürich","%").
text("say \"hi\""," padded ").
text(source,target).
text("two\nlines","tab\there").
twice(1).
twice(1,2).
win(1) :- undefined.
win(2) :- undefined.
win(3).
win(a).
yes.
