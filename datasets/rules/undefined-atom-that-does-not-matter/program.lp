% The undefined atoms are in a group that nothing asks about, or cannot change the value.
p(a,1). p(a,5) :- undefined. p(b,1) :- undefined. asked(a).
least(G,M) :- asked(G), M = #min{ V : p(G,V) }.
#show least/2.
