/** Gives milliseconds since 1970. It is passed in, so that tests of expiry need not wait. */
export type Clock = () => number;
