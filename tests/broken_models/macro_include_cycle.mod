// the files include each other in a cycle
@#include "macro_include_cycle.mod"
