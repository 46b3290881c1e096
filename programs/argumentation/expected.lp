in(alibi).
in(expert_a) :- undefined.
in(expert_b) :- undefined.
in(forged).
