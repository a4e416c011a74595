// has no equations
var y;
