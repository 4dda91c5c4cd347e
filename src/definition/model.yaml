Model:
  description: What is left out is chosen from the data.
  type: object
  additionalProperties: false
  properties:
    kernel: {anyOf: [{$ref: "#/components/schemas/Kernel"}, {type: "null"}]}
    symmetry:
      description: Nearly true. It stands for the kernel inside `symmetric` plus a plain copy with a learned variance.
      type: [array, "null"]
      items: {$ref: "#/components/schemas/Operation"}
    mean:
      description: "`constant` and `linear` have a flat prior; `average` is the plain average of the readings."
      anyOf:
        - enum: [constant, linear, zero, average, null]
        - type: object
          additionalProperties: false
          properties:
            constant:
              type: [object, "null"]
              additionalProperties: false
              properties: {value: &numbers {$ref: "#/components/schemas/Hyperparameters"}}
            linear: &plain {type: [object, "null"], additionalProperties: false}
            zero: *plain
            average: *plain
    noise:
      description: What a reading told without a variance gets.
      anyOf:
        - enum: [gaussian, poisson, per_string, null]
        - type: object
          additionalProperties: false
          properties:
            gaussian:
              description: In latent units and whatever the exposure; one, or one for each output.
              type: [object, "null"]
              additionalProperties: false
              properties: {variance: *numbers}
            poisson:
              description: "`y` is counts. Their variance is the count that the last fit expects, or max(y, 1) from `reading`."
              type: [object, "null"]
              additionalProperties: false
              properties: {variance_from: {type: [string, "null"], examples: [reading]}}
            per_string:
              type: [object, "null"]
              additionalProperties: false
              properties: {variances: *numbers, "on": {$ref: "#/components/schemas/Coordinates"}}
    transform:
      description: Of y + `offset`, after noise and exposure. `auto` chooses from the data.
      anyOf:
        - enum: [auto, none, sqrt, log, null]
        - type: object
          additionalProperties: false
          properties:
            auto: *plain
            none: *plain
            sqrt: &offset
              type: [object, "null"]
              additionalProperties: false
              properties:
                offset: *numbers
                floor: {description: Below this value of y + offset it continues linearly., type: [number, "null"]}
            log: *offset
    engine:
      anyOf:
        - enum: [auto, exact, kronecker, markov, null]
        - type: object
          additionalProperties: false
          properties: {auto: *plain, exact: *plain, kronecker: *plain, markov: *plain}

Hyperparameter:
  description: "A number is fixed. An object is learned within its bounds. Left out, it is learned under a weak prior."
  type: [number, object, "null"]
  additionalProperties: false
  properties:
    start: {type: [number, "null"]}
    min: {type: [number, "null"]}
    max: {type: [number, "null"]}

Hyperparameters:
  description: One for all, or a list with one for each.
  anyOf:
    - &number {$ref: "#/components/schemas/Hyperparameter"}
    - {type: array, items: *number}

Coordinates:
  description: "Inputs, the spectrum's axis, or `task`. Default: the inputs and the axis."
  type: [array, "null"]
  items: {type: string}

Operation:
  description: A choice of one. The group that the operations generate must close. A centre with a `start` is learned.
  type: object
  minProperties: 1
  additionalProperties: false
  properties:
    mirror:
      description: Reflects the named coordinates together, each about its value.
      type: [object, "null"]
      additionalProperties: *number
    rotation:
      type: [object, "null"]
      required: [order]
      additionalProperties: false
      properties:
        "on": &on {$ref: "#/components/schemas/Coordinates"}
        order: {type: integer, minimum: 1}
        center: *numbers
    swap: {type: [array, "null"], items: {type: string}, minItems: 2, maxItems: 2}
    matrix:
      description: x ↦ center + rows·(x − center)
      type: [object, "null"]
      required: [rows]
      additionalProperties: false
      properties:
        "on": *on
        rows: {type: array, items: {type: array, items: {type: number}}}
        center: *numbers

Field:
  description: A function of position. A number, a coordinate's name, or a choice of one.
  anyOf:
    - *number
    - type: string
    - type: object
      minProperties: 1
      additionalProperties: false
      properties:
        exp: &field {$ref: "#/components/schemas/Field"}
        log: *field
        linear:
          description: offset + slopes·x
          type: [object, "null"]
          additionalProperties: false
          properties: {"on": *on, offset: *number, slopes: *numbers}
        radial:
          description: offset + slope·‖x − center‖
          type: [object, "null"]
          additionalProperties: false
          properties: {"on": *on, offset: *number, slope: *number, center: *numbers}
        bumps:
          description: offset + Σ height·exp(−½‖(x − center)/width‖²)
          type: [object, "null"]
          additionalProperties: false
          properties:
            "on": *on
            offset: *number
            bumps:
              description: A list, or how many.
              type: [array, integer, "null"]
              items:
                type: [object, "null"]
                additionalProperties: false
                properties: {height: *number, center: *numbers, width: *numbers}
        ridges:
          description: Σ height·exp(−½((x[across] − offset − slopes·x)/width)²), peaks that move over the sample.
          type: [object, "null"]
          additionalProperties: false
          properties:
            "on": *on
            across: {type: [string, "null"]}
            ridges:
              description: A list, or how many.
              type: [array, integer, "null"]
              items:
                type: [object, "null"]
                additionalProperties: false
                properties: {height: *number, offset: *number, slopes: *numbers, width: *number}
        grid:
          description: Multilinear between even nodes that include both bounds, the last coordinate fastest.
          type: [object, "null"]
          additionalProperties: false
          properties:
            "on": *on
            shape: {type: [array, integer, "null"], items: {type: integer}}
            values: *numbers
