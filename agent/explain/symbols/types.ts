// What debug information says of a program's data and code. Every name here is plain ASCII.

export interface Type {
  /** As C spells it, by its typedef if it has one: `pte_t`, `struct proc *`, `char[16]`. */
  name: string;
  kind:
    'void' | 'integer' | 'float' | 'enum' | 'pointer' | 'array' | 'struct' | 'union' | 'function';
  /** In bytes. 0 if it is not known. */
  size: number;
  signed: boolean;
  /** What a pointer points to, or an array's element. */
  readonly target?: Type;
  /** Of an array's elements. Absent for one that is declared with `[]`. */
  count?: number;
  /** Of a struct or union. */
  readonly fields: Field[];
  /** An enum's names, by value. */
  readonly names: Map<number, string>;
}

export interface Field {
  /** Empty for an anonymous struct or union. */
  name: string;
  offset: number;
  type: Type;
  isBitField: boolean;
}

/** A variable, or a part of one. */
export interface Place {
  /** As an expression: `ptable.proc[3].killed`. */
  name: string;
  address: number;
  size: number;
  /** Absent where there is only a symbol table. */
  type?: Type;
  /** The struct or array that this is a part of. Absent for a whole variable. */
  parent?: Place;
  /** Which element of `parent` this is. The bounds are the parent's. */
  index?: number;
  /** Which field of `parent` this is. */
  field?: string;
}

export interface Frame {
  address: number;
  function?: string;
  /** Without its folder. */
  file?: string;
  line?: number;
}

/** A call that is under way. What is not known only leaves some variables without a value. */
export interface CallFrame {
  /** In a caller, this lies inside the call: the return address less one. */
  pc: number;
  /** The stack pointer as it was before the call instruction. */
  base?: number;
  /** By gdb's number, which is also the instruction set's own. */
  register?(number: number): number | undefined;
  read?(address: number, length: number): Uint8Array;
}

export interface Local {
  name: string;
  /** It may have been inlined into the frame's own. */
  function: string;
  isParameter: boolean;
  type: Type;
  /** Where it is now, if in memory or in a register. */
  address?: number;
  register?: number;
  /** Of an integer, enum or pointer. */
  value?: number;
}

export interface DebugInfo {
  /** Those with a fixed address, a function's static ones too, in order of address. */
  readonly variables: readonly Place[];
  variable(name: string): Place | undefined;
  /** The smallest part of a variable that holds all these bytes. */
  placeAt(address: number, length?: number): Place | undefined;
  /** By its C name: `struct pipe`, `pte_t`. */
  type(name: string): Type | undefined;
  /** The source line of an instruction, then that of each call by which it was inlined. */
  framesAt(pc: number): Frame[];
  /** Where the compiler has copied a function into its callers. */
  inlinedCode(name: string): { from: number; to: number }[];
  /** All that are in scope, the innermost first. */
  locals(frame: CallFrame): Local[];
  /** Of a function that is defined or called here. The result of one that has none is `void`. */
  prototype(name: string): { result: Type; parameters: { name: string; type: Type }[] } | undefined;
}
