// What gcc calls for arithmetic that i386 has no instruction for, where there is no libgcc for it.
// Each routine is weak, so a tree's own has the last word.

typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long s64;

#define ROUTINE __attribute__((weak))

ROUTINE u64 __udivmoddi4(u64 dividend, u64 divisor, u64 *remainder) {
  u64 quotient = 0;
  if (divisor >> 32 == 0) {
    // Long division in two digits of 32 bits. A divisor of 0 faults, as it does for an int.
    u32 high = dividend >> 32, low = dividend, rest = 0;
    __asm__ volatile("divl %2" : "+a"(high), "+d"(rest) : "rm"((u32)divisor) : "cc");
    __asm__ volatile("divl %2" : "+a"(low), "+d"(rest) : "rm"((u32)divisor) : "cc");
    quotient = (u64)high << 32 | low;
    dividend = rest;
  } else {
    // The quotient has at most 32 bits.
    for (int bit = 31; bit >= 0; bit--) {
      if (dividend >> bit < divisor) continue;
      dividend -= divisor << bit;
      quotient |= 1u << bit;
    }
  }
  if (remainder) *remainder = dividend;
  return quotient;
}

static u64 negated_if(int condition, u64 value) { return condition ? -value : value; }

ROUTINE s64 __divmoddi4(s64 a, s64 b, s64 *remainder) {
  u64 rest, quotient = __udivmoddi4(negated_if(a < 0, a), negated_if(b < 0, b), &rest);
  if (remainder) *remainder = negated_if(a < 0, rest);
  return negated_if((a < 0) != (b < 0), quotient);
}

ROUTINE u64 __udivdi3(u64 a, u64 b) { return __udivmoddi4(a, b, 0); }

ROUTINE s64 __divdi3(s64 a, s64 b) { return __divmoddi4(a, b, 0); }

ROUTINE u64 __umoddi3(u64 a, u64 b) {
  __udivmoddi4(a, b, &a);
  return a;
}

ROUTINE s64 __moddi3(s64 a, s64 b) {
  __divmoddi4(a, b, &a);
  return a;
}

ROUTINE int __popcountdi2(u64 bits) {
  int count = 0;
  for (; bits; bits >>= 1) count += bits & 1;
  return count;
}

ROUTINE int __popcountsi2(u32 bits) { return __popcountdi2(bits); }

ROUTINE int __ctzdi2(u64 bits) { return __popcountdi2(~bits & (bits - 1)); }

ROUTINE int __ffsdi2(u64 bits) { return bits ? __ctzdi2(bits) + 1 : 0; }
