mixed(1,a).
mixed(3,"C d").
mixed(b,2.5).
