# What comparisons, diagnostics and modes take and give.

ComparisonRequest:
  description: Give `models` or a `search`.
  type: object
  additionalProperties: false
  properties:
    models: {type: [array, "null"], minItems: 1, maxItems: 32, items: {$ref: "#/components/schemas/Model"}}
    search:
      description: "`kernel` or `symmetry`."
      anyOf: [{enum: [kernel, symmetry, null]}, {type: object}]
    adopt: {description: Switch the experiment to the winner., type: [boolean, "null"], default: false}
  examples: [{search: symmetry}]

Ranked:
  type: object
  required: [model, log_evidence, loo_log_density, fitted]
  properties:
    model: {description: "For a definition, in which it goes on learning.", type: [object, "null"]}
    fitted: {description: The same with every choice and number filled in., type: object}
    index: {description: Its place among the `models` given., type: integer}
    log_evidence: {description: A lead under 3 is no reason to switch., type: [number, "null"]}
    loo_log_density: &density
      description: The mean log density of a value given all the others, in data units.
      type: [number, "null"]

LeftOutScores:
  type: object
  required: [loo_error, loo_relative_error, loo_log_density, coverage, relevance]
  properties:
    output: {type: string}
    loo_error: {description: Root mean square of reading less predicted median., type: [number, "null"]}
    loo_relative_error: {description: That over the readings' standard deviation., type: [number, "null"]}
    loo_log_density: *density
    coverage:
      description: The share of values inside their interval, by its level in percent.
      type: object
      additionalProperties: {type: [number, "null"]}
    relevance:
      description: Each input's share in the variation of the mean.
      type: object
      additionalProperties: {type: [number, "null"]}

Diagnostics:
  allOf:
    - $ref: "#/components/schemas/Basis"
    - $ref: "#/components/schemas/LeftOutScores"
    - type: object
      required: [suspects]
      properties:
        outputs: {description: Only where there are several., type: array, items: {$ref: "#/components/schemas/LeftOutScores"}}
        suspects:
          description: Readings that the others do not explain, the worst first.
          type: array
          items:
            type: object
            required: [id, x, output, "y", expected, z]
            properties:
              id: {type: integer}
              x: {type: array, items: {type: number}}
              output: {type: string}
              "y": {description: Per unit exposure., type: number}
              expected: {type: number}
              z: {description: How many standard deviations they are apart., type: number}

ModesOf:
  description: The prior is the kernel alone, in latent units.
  type: string
  enum: [posterior, prior]

Modes:
  allOf:
    - $ref: "#/components/schemas/Basis"
    - type: object
      required: [eigenvalues, modes, total_variance, scale]
      properties:
        eigenvalues:
          description: Those of the covariance matrix divided by the number of points, largest first.
          type: array
          items: {type: number}
        modes: {description: Each is shaped like a posterior `mean`., $ref: "#/components/schemas/Numbers"}
        total_variance: {description: "The sum of all the eigenvalues, those left out too.", type: number}
        scale: {$ref: "#/components/schemas/Scale"}
