import { availableParallelism } from 'node:os';
import type { Config } from 'jest';

const config: Config = {
  testEnvironment: '<rootDir>/scripts/jest-environment.cjs',
  // The clean-up frees nothing by default, and warns of the clock that Keyv's suite replaces.
  testEnvironmentOptions: { globalsCleanup: 'off' },
  testSequencer: '<rootDir>/scripts/jest-sequencer.cjs',
  testMatch: ['**/*.test.ts'],
  modulePathIgnorePatterns: ['<rootDir>/packages/bench/.peers', '<rootDir>/.cache'],
  moduleNameMapper: {
    '^@treering/([a-z]+)/([a-z]+)$': '<rootDir>/packages/$1/src/$2.ts',
    '^@treering/([a-z]+)$': '<rootDir>/packages/$1/src/index.ts',
  },
  transform: { '\\.ts$': '<rootDir>/scripts/jest-transform.cjs' },
  setupFilesAfterEnv: ['<rootDir>/packages/testkit/src/jest-setup.ts'],
  // By default jest leaves one core idle, and many tests wait for a sync or another process.
  maxWorkers: availableParallelism() + 1,
  testTimeout: 120_000,
  coverageProvider: 'v8',
  coverageReporters: ['text', 'lcov'],
  collectCoverageFrom: [
    'packages/{core,store,htree,kinds,upkeep,db}/src/**/*.ts',
    '!**/*.{test,fixture}.ts',
    '!**/db/src/api/**',
  ],
};

export default config;
