/** Wraps bytes in a `Buffer` without copying. A buffer from another thread arrives as a plain `Uint8Array`. */
export const asBuffer = ({ buffer, byteOffset, length }: Uint8Array): Buffer =>
  Buffer.from(buffer, byteOffset, length);

/**
 * The transfer list that moves a buffer to another thread without copying. It is empty for a small buffer, which shares
 * a pool.
 */
export const transferListOf = ({ buffer, length }: Buffer): ArrayBuffer[] =>
  length === buffer.byteLength ? [buffer as ArrayBuffer] : [];
