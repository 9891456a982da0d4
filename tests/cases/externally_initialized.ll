; Something else sets @g, so the loop may run although it is a constant 0.
target datalayout = "e-m:e-p:32:32-Fi8-i64:64-v128:64:128-a:0:32-n32-S64"
target triple = "thumbv7em-none-unknown-eabihf"
@g = externally_initialized constant i32 0
@s = global i32 0
define void @f() {
e:
  %v = load i32, ptr @g
  %c = icmp eq i32 %v, 0
  br i1 %c, label %x, label %l
l:
  %i = phi i32 [0, %e], [%n, %l]
  store volatile i32 %i, ptr @s
  %n = add i32 %i, 1
  %d = icmp eq i32 %n, 200
  br i1 %d, label %x, label %l
x:
  ret void
}
