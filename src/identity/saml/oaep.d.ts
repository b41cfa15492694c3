/** Not among the package's documented exports, which is why package.json pins its version. */
declare module 'xml-encryption/lib/oaep.js' {
  const oaep: {
    privateDecryptOaep(
      privateKey: string,
      ciphertext: Buffer,
      options: { oaepHash: string; mgf1Hash: string; oaepLabel: Buffer },
    ): Buffer;
  };
  export default oaep;
}
