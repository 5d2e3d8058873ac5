- id: ralim-check
  name: ralim check
  description: Compile every rule and run the rule files' own tests.
  entry: ralim check
  language: python
  files: \.rules$
- id: ralim-fmt
  name: ralim fmt
  description: Format rule files.
  entry: ralim fmt
  language: python
  files: \.rules$
