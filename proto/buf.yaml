version: v2
lint:
  use: [STANDARD]
  ignore: [wire.proto]
breaking:
  use: [FILE]
