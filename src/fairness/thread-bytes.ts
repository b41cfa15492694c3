/** A buffer comes from another thread as a plain array of bytes. */
export const asBuffer = ({ buffer, byteOffset, length }: Uint8Array): Buffer =>
  Buffer.from(buffer, byteOffset, length);

/** What can be handed to another thread without a copy. A small buffer is part of a pool, which cannot. */
export const ownMemoryOf = ({ buffer, length }: Buffer): ArrayBuffer[] =>
  length === buffer.byteLength ? [buffer as ArrayBuffer] : [];
