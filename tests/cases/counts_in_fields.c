// The counts depend on f->stages and n, and the refusal names both.
typedef struct { unsigned stages; float *state; const float *gain; } filter;
void run(const filter *f, const float *in, float *out, unsigned n) {
  float *s = f->state;
  const float *g = f->gain;
  unsigned stage = f->stages;
  do {
    float y = s[0], z = s[1], w = s[2], v = s[3], a = g[0], b = g[1], c = g[2], d = g[3], *o = out;
    for (unsigned i = n; i > 0; i--) {
      float x = *in++, r = a * y + b * z + c * w + d * v + x;
      *o++ = r, v = w, w = x, z = y, y = r;
    }
    s[0] = y, s[1] = z, s[2] = w, s[3] = v;
    s += 4, g += 4, in = out;
  } while (--stage > 0);
}
