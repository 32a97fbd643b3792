import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import tseslint from 'typescript-eslint';

const pure = (what) => `This layer is pure, so that it runs the same in production and in a simulation: ${what}.`;
const noClock = pure('take the time as an argument');
const noWaiting = pure('return a command, and let the engine do the waiting');
const noRandomness = pure('take the random value as an argument');
const noIo = pure('leave I/O to the engine');
const noNode = 'This runs in a browser, which has nothing of Node.';

const forbid = (key, message, names) => names.map((name) => ({ [key]: name, message }));

export default defineConfig(
  globalIgnores(['dist/', '.amends/']),
  js.configs.recommended,
  { rules: { eqeqeq: 'error' } },

  {
    files: ['**/*.js'],
    languageOptions: { globals: { console: 'readonly', process: 'readonly', URL: 'readonly' } },
  },

  {
    files: ['{src,storage,workflows}/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: false }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }],
    },
  },

  {
    files: ['src/{plan,time,core,values,isolation}/**/*.ts'],
    rules: {
      'no-restricted-globals': [
        'error',
        ...forbid('name', noWaiting, ['setTimeout', 'setInterval', 'setImmediate', 'queueMicrotask']),
        ...forbid('name', noClock, ['performance']),
        ...forbid('name', noRandomness, ['crypto']),
        ...forbid('name', noIo, ['process', 'console', 'fetch', 'globalThis']),
      ],
      'no-restricted-imports': [
        'error',
        { name: 'node:crypto', allowImportNames: ['createHash'], message: noRandomness },
      ],
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now', message: noClock },
        { object: 'DateTime', property: 'now', message: noClock },
        { object: 'Math', property: 'random', message: noRandomness },
      ],
      'no-restricted-syntax': [
        'error',
        ...forbid('selector', noClock, [
          'NewExpression[callee.name="Date"][arguments.length=0]',
          'CallExpression[callee.name="Date"]',
        ]),
        ...forbid('selector', noWaiting, [
          'NewExpression[callee.name="Promise"]',
          'MemberExpression[object.name="Promise"]',
          ':function[async=true]',
          'AwaitExpression',
          'ImportExpression',
        ]),
      ],
    },
  },

  // The pages take types from modules that use Node's, so the compiler would let them use those too.
  {
    files: ['src/console/browser/**/*.ts'],
    rules: {
      'no-restricted-globals': ['error', ...forbid('name', noNode, ['Buffer', 'process', 'global', 'setImmediate'])],
      'no-restricted-imports': ['error', { patterns: [{ group: ['node:*'], message: noNode }] }],
    },
  },

  // Tests carry no annotations and are not type-checked, so they get the rules that need no types.
  {
    files: ['test/**/*.{ts,js}', '*.ts'],
    extends: [tseslint.configs.recommended],
    rules: {
      'no-undef': 'off',
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }],
      'no-restricted-syntax': [
        'error',
        {
          selector: 'MemberExpression[object.name=/^(test|it|describe)$/][property.name="only"]',
          message: 'This would skip the other tests of the file.',
        },
      ],
    },
  },

  // The names in a frame are for the sample that goes into it.
  {
    files: ['test/docs/frames/*.ts'],
    rules: { '@typescript-eslint/no-unused-vars': 'off' },
  },

  // A type test states an expression only to see whether it compiles.
  {
    files: ['test/**/*.test-d.ts'],
    rules: { '@typescript-eslint/no-unused-expressions': 'off' },
  },
);
