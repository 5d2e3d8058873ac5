- id: ralim-check
  name: ralim check
  description: Compile and test each rule file that a change touches, also through its includes and tables.
  entry: ralim check --changed
  language: python
  # Any file can be an include or a table, and a commit that only deletes one passes no name.
  always_run: true
  require_serial: true
- id: ralim-fmt
  name: ralim fmt
  description: Format rule files.
  entry: ralim fmt
  language: python
  files: (?i)\.rules$
