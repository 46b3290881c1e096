conforms("<http://example.org/kit>") :- undefined.
conforms("<http://example.org/spoke>").
conforms("<http://example.org/wheel>").
violates("<http://example.org/bell>").
violates("<http://example.org/bicycle>").
violates("<http://example.org/kit>") :- undefined.
