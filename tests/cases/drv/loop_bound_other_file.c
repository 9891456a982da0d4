// Its loop is on the same line as that of the file of the same name above this folder.
extern volatile int s;

void g(int n) {
  for (int i = 0; i < n; i++) s = i; }
