// This is CommonJS because only `require` looks in NODE_PATH, where .ci/run installs the packages.
const { configs } = require("@eslint/js");

const globals = { Buffer: "readonly", console: "readonly", process: "readonly" };

module.exports = [configs.recommended, { languageOptions: { globals } }];
