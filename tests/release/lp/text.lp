text("007","0e").
text(source,target).
text("#","a;b|c").
text("","a,b").
text("Zürich","%").
text("Total","").
text("say \"hi\""," padded ").
text("two\nlines","tab\there").
