// With -fsingle-precision-constant these constants are floats,
// and no soft double is needed.
float scale(float x) { return x * 0.1 + 0.3; }
