/** Sets the level of a device's interrupt line. */
export type InterruptLine = (level: boolean) => void;
