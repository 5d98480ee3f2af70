// The bits of the status and control words, and the record in which arithmetic reports them.

export const INVALID = 0x01;
export const DENORMAL = 0x02;
export const ZERO_DIVIDE = 0x04;
export const OVERFLOW = 0x08;
export const UNDERFLOW = 0x10;
export const INEXACT = 0x20;
export const EXCEPTIONS = 0x3f;
export const STACK_FAULT = 0x40;
export const C0 = 0x0100;
/** Tells that a result was rounded away from zero, or that a stack fault was an overflow. */
export const C1 = 0x0200;
export const C2 = 0x0400;
export const C3 = 0x4000;

export const ROUNDING = 0xc00;
export const TO_NEAREST = 0x000;
export const DOWNWARD = 0x400;
export const UPWARD = 0x800;
export const TOWARD_ZERO = 0xc00;

export interface Context {
  /** The control word. */
  control: number;
  /** The status bits that the instruction under way has raised. */
  raised: number;
}
