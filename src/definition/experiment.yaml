Name:
  type: string
  pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$
  examples: [magnon-map]

Definition:
  description: Only `name` and `inputs` are required.
  type: object
  required: [name, inputs]
  additionalProperties: false
  properties:
    name: &name {$ref: "#/components/schemas/Name"}
    inputs: &inputs {type: array, minItems: 1, items: {$ref: "#/components/schemas/Input"}}
    outputs: &outputs {anyOf: [{$ref: "#/components/schemas/Outputs"}, {type: "null"}]}
    candidates: &candidates
      description: The reachable positions, where they are a list and not a box.
      type: [array, "null"]
      minItems: 1
      items: {$ref: "#/components/schemas/Position"}
    model: &model {anyOf: [{$ref: "#/components/schemas/Model"}, {type: "null"}]}
    steering: &steering {anyOf: [{$ref: "#/components/schemas/Steering"}, {type: "null"}]}
    refit: &refit {anyOf: [{$ref: "#/components/schemas/Refit"}, {type: "null"}]}
    seed: &seed
      description: The same seed, data and fits give the same suggestions.
      type: [integer, "null"]
      minimum: 0
      default: 0
    metadata: &metadata {description: Any JSON.}
  examples:
    - name: magnon-map
      inputs:
        - {name: h, min: -1, max: 1, unit: r.l.u., step: 0.005}
        - {name: energy, min: -4, max: 4, unit: meV}
      model: {symmetry: [{mirror: {energy: 0}}], noise: poisson}
      steering: {constraints: [{exclude_box: {energy: [-0.2, 0.2]}}], stop: {observations: 500}}

DefinitionPatch:
  description: The fields to change. Null puts one back to its default.
  type: object
  additionalProperties: false
  properties:
    {name: *name, inputs: *inputs, outputs: *outputs, candidates: *candidates, model: *model, steering: *steering,
     refit: *refit, seed: *seed, metadata: *metadata}
  examples: [{steering: {stop: {observations: 800}}}]

Input:
  type: object
  required: [name, min, max]
  additionalProperties: false
  properties:
    name: {type: string, description: Any text but `task`.}
    min: {type: number}
    max: {type: number}
    unit: {type: [string, "null"]}
    step: {type: [number, "null"], exclusiveMinimum: 0, description: Suggestions lie on min + k·step.}
    periodic: {type: [boolean, "null"], description: "`max` is `min` again, as for an angle."}
    tolerance:
      type: [number, "null"]
      minimum: 0
      description: "How near is the same position. Default: half a step, or 1e-3 of the range."

Outputs:
  description: "Named tasks, or the channels of a spectrum. Default: one task, `y` (`value` if an input is `y`)."
  type: object
  additionalProperties: false
  properties:
    tasks: {type: [array, "null"], minItems: 1, items: {type: string}}
    axis:
      type: [object, "null"]
      required: [name, values]
      additionalProperties: false
      properties:
        name: {type: string}
        unit: {type: [string, "null"]}
        values: {type: array, minItems: 1, items: {type: number}}

Output:
  description: A task by its name, or a channel by its axis value.
  type: [string, number]

Position:
  description: A list in the order of the inputs, an object keyed by input, or with one input a number.
  type: [array, object, number]
  items: {type: number}
  additionalProperties: {type: number}

PerOutput:
  description: A number if the experiment has one output, else a list in declared order. Null in it is a gap.
  type: [number, array]
  items: {type: [number, "null"]}

Told:
  description: A number, a list in declared order, or an object keyed by output. Null in them is a gap.
  type: [number, array, object]
  items: {type: [number, "null"]}
  additionalProperties: {type: [number, "null"]}

Numbers:
  description: Nested lists of numbers.
  type: array
  items: {type: [number, array], items: {type: [number, array], items: {type: number}}}

Method: {type: string, enum: [lbfgs, mcmc, reversible_jump]}

Quantity: {type: string, enum: [mean, variance, median, interval, covariance, gradient, gradient_variance]}

Scale:
  description: "`latent` is before the transform is undone."
  type: string
  enum: [data, latent]

Steering:
  type: object
  additionalProperties: false
  properties:
    acquisition: {anyOf: [{$ref: "#/components/schemas/Acquisition"}, {type: "null"}]}
    repeats: {type: [boolean, "null"], default: true, description: "`false` never suggests a measured position."}
    lease_seconds:
      type: [number, "null"]
      exclusiveMinimum: 0
      description: How long a suggestion stays pending.
    constraints: {type: [array, "null"], description: All must hold., items: {$ref: "#/components/schemas/Constraint"}}
    cost:
      description: A measurement takes `measure_seconds` plus the slowest motor's travel.
      type: [object, "null"]
      additionalProperties: false
      properties:
        speeds:
          description: Units a second, by input.
          type: [object, "null"]
          additionalProperties: {type: [number, "null"], exclusiveMinimum: 0}
        measure_seconds: {type: [number, "null"], minimum: 0}
    stop:
      description: Stopping is advised once any of these is reached.
      type: [object, "null"]
      additionalProperties: false
      properties:
        observations: {type: [integer, "null"], minimum: 0}
        seconds: {type: [number, "null"], description: Since the first reading.}
        max_std: {type: [number, "null"], description: The largest posterior standard deviation.}
        relative_error: {type: [number, "null"], description: As estimated from leave-one-out residuals.}

Acquisition:
  description: What makes a position worth measuring. The default is `adaptive`.
  anyOf:
    - type: string
      enum: [adaptive, variance, integrated_variance, information_gain, ucb, lcb, expected_improvement,
             noisy_expected_improvement, probability_of_improvement, knowledge_gradient, thompson, maximum, minimum,
             gradient, curvature]
    - type: object
      minProperties: 1
      additionalProperties: false
      properties:
        adaptive: &plain {type: [object, "null"], additionalProperties: false}
        variance: *plain
        integrated_variance: *plain
        information_gain: *plain
        ucb: &bound
          type: [object, "null"]
          additionalProperties: false
          properties: {width: {type: [number, "null"], description: In standard deviations.}}
        lcb: *bound
        expected_improvement: &goal
          type: [object, "null"]
          additionalProperties: false
          properties: {goal: {enum: [maximize, minimize, null], default: maximize}}
        noisy_expected_improvement: *goal
        probability_of_improvement: *goal
        knowledge_gradient: *goal
        thompson: *goal
        maximum: *plain
        minimum: *plain
        gradient: *plain
        curvature: *plain
        level_set:
          type: [object, "null"]
          required: [level]
          additionalProperties: false
          properties: {level: {type: number}}
        target_probability:
          type: [object, "null"]
          additionalProperties: false
          properties: {min: {type: [number, "null"]}, max: {type: [number, "null"]}}

Constraint:
  description: A choice of one.
  type: object
  minProperties: 1
  additionalProperties: false
  properties:
    linear:
      description: The sum of coefficient × input is at most `max`.
      type: [object, "null"]
      required: [coefficients, max]
      additionalProperties: false
      properties:
        coefficients: &by_input {type: [object, "null"], additionalProperties: {type: [number, "null"]}}
        max: {type: number}
    inside_polygon: &polygon
      type: [object, "null"]
      required: [vertices]
      additionalProperties: false
      properties:
        "on": {type: [array, "null"], items: {type: string}, minItems: 2, maxItems: 2}
        vertices: {type: array, minItems: 3, items: &pair {type: [array, "null"], items: {type: number}, minItems: 2, maxItems: 2}}
    exclude_polygon: *polygon
    exclude_box:
      description: "`[min, max]` by input."
      type: [object, "null"]
      additionalProperties: *pair
    exclude_ellipse:
      description: "`center` and `radii` are lists in the order of `on`, or objects keyed by input."
      type: [object, "null"]
      required: [center, radii]
      additionalProperties: false
      properties:
        "on": {type: [array, "null"], items: {type: string}}
        center: &along {type: [array, object], items: {type: number}, additionalProperties: {type: number}}
        radii: *along
    max_move: *by_input
