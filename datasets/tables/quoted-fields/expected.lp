p(1,"a,b").
p(2,"say \"hi\"").
p(3,"two\nlines,\n4,x").
p(4," padded ").
p(5,"").
p(6,"5\" disk").
