#include "gone.lp".
