import { join } from 'node:path';

const { RELEASE_DIR, CI } = process.env;

export const RELEASES = ['a7f2438', '38c4d0f'];
export const skip = !RELEASE_DIR && !CI && 'RELEASE_DIR does not name what .ci/build-release has built';
/** The program of an earlier release. */
export const mainOf = (commit) => join(RELEASE_DIR, commit, 'dist/cli/main.js');
