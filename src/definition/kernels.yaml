Metric:
  description: A positive-definite matrix M with r² = ΔᵀMΔ, or the `rank` of one to learn.
  type: [array, object, "null"]
  items: {type: array, items: {type: number}}
  additionalProperties: false
  properties:
    rank: {type: [integer, "null"], minimum: 0}

Kernel:
  description: A choice of one. With Δ = x − x′, the kernels of a distance have r² = Σ(Δ/lengthscale)².
  anyOf:
    - type: string
      enum: [squared_exponential, matern, rational_quadratic, gamma_exponential, brownian_walk, power_walk, smooth_walk,
             gaussian_walk, matern_walk, constant, white, periodic, spectral_mixture, linear, neural_network, brownian,
             cubic_spline, varying, tasks, additive, string]
    - type: object
      minProperties: 1
      additionalProperties: false
      properties:
        squared_exponential:
          description: exp(−r²/2)
          type: [object, "null"]
          additionalProperties: false
          properties: &distance
            "on": &on {$ref: "#/components/schemas/Coordinates"}
            variance: &number {$ref: "#/components/schemas/Hyperparameter"}
            lengthscale: &numbers {$ref: "#/components/schemas/Hyperparameters"}
            metric: &metric {$ref: "#/components/schemas/Metric"}
            period: &by_coordinate {type: [object, "null"], additionalProperties: *number}
        sum: &kernels {type: [array, "null"], minItems: 1, items: &kernel {$ref: "#/components/schemas/Kernel"}}
        product: *kernels
        matern:
          description: Of order `nu`, 2.5 by default.
          type: [object, "null"]
          additionalProperties: false
          properties: {<<: *distance, nu: *number}
        rational_quadratic:
          description: (1 + r²/2α)^−α
          type: [object, "null"]
          additionalProperties: false
          properties: {<<: *distance, alpha: *number}
        gamma_exponential:
          description: exp(−r^γ), γ ≤ 2
          type: [object, "null"]
          additionalProperties: false
          properties: {<<: *distance, gamma: *number}
        brownian_walk:
          description: −r. Like all the walks it is improper, and needs a `constant` or `linear` mean.
          type: [object, "null"]
          additionalProperties: false
          properties: *distance
        power_walk:
          description: −r^exponent, exponent < 2
          type: [object, "null"]
          additionalProperties: false
          properties: {<<: *distance, exponent: *number}
        smooth_walk:
          description: −r tanh r
          type: [object, "null"]
          additionalProperties: false
          properties: *distance
        gaussian_walk:
          description: −r smoothed by a Gaussian.
          type: [object, "null"]
          additionalProperties: false
          properties: *distance
        matern_walk:
          description: −r smoothed by a Matérn of order `nu`, which is 0.5, 1.5 or 2.5.
          type: [object, "null"]
          additionalProperties: false
          properties: {<<: *distance, nu: *number}
        constant:
          description: The variance everywhere.
          type: [object, "null"]
          additionalProperties: false
          properties: &scaled {"on": *on, variance: *number}
        white:
          description: The variance where x = x′, else 0.
          type: [object, "null"]
          additionalProperties: false
          properties: *scaled
        periodic:
          description: exp(−2 Σ sin²(πΔ/period)/lengthscale²)
          type: [object, "null"]
          additionalProperties: false
          properties: {<<: *scaled, period: *numbers, lengthscale: *numbers}
        spectral_mixture:
          description: Σ variance·exp(−2π² Σ(Δ·bandwidth)²) cos(2π Δ·frequency)
          type: [object, "null"]
          additionalProperties: false
          properties:
            "on": *on
            components:
              description: A list, or how many.
              type: [array, integer, "null"]
              items:
                type: [object, "null"]
                additionalProperties: false
                properties: {variance: *number, frequency: *numbers, bandwidth: *numbers}
        linear:
          description: u·u′, with u = (x − center)/lengthscale
          type: [object, "null"]
          additionalProperties: false
          properties: &linear {<<: *scaled, center: *numbers, lengthscale: *numbers}
        neural_network:
          description: The arcsine kernel of an infinitely wide network.
          type: [object, "null"]
          additionalProperties: false
          properties: {<<: *linear, bias: *number}
        brownian:
          description: Brownian motion from the lower bound.
          type: [object, "null"]
          additionalProperties: false
          properties: *scaled
        cubic_spline:
          description: With a `linear` mean, the natural smoothing spline.
          type: [object, "null"]
          additionalProperties: false
          properties: *scaled
        varying:
          description: A Matérn whose local lengths are lengthscale·exp(stretch), turned by `angle`.
          type: [object, "null"]
          additionalProperties: false
          properties:
            <<: *scaled
            nu: *number
            lengthscale: *numbers
            stretch: {anyOf: [&field {$ref: "#/components/schemas/Field"}, {type: array, items: *field}]}
            angle: *field
            aspect: *number
            metric: *metric
            period: *by_coordinate
        tasks:
          description: (WWᵀ + diag)[output, output′], W being the loadings.
          type: [object, "null"]
          additionalProperties: false
          properties:
            loadings: {anyOf: [*number, {type: array, items: *numbers}]}
            diagonal: *numbers
            rank: {type: [integer, "null"], minimum: 0}
        additive:
          description: Σ ordersₙ·eₙ(terms), eₙ the elementary symmetric polynomial.
          type: [object, "null"]
          additionalProperties: false
          properties:
            "on": *on
            terms: *kernels
            orders: *numbers
        symmetric:
          description: The mean of the kernel over the group that the operations generate.
          type: [object, "null"]
          additionalProperties: false
          properties:
            under: {type: array, items: {$ref: "#/components/schemas/Operation"}}
            kernel: &inner {anyOf: [*kernel, {type: "null"}]}
        shifted:
          description: The mean of the kernel over the shifts j·by, for j from −copies to copies.
          type: [object, "null"]
          additionalProperties: false
          properties: {by: *by_coordinate, copies: {type: [integer, "null"], minimum: 0}, kernel: *inner}
        scaled:
          description: by(x) by(x′) kernel(x, x′)
          type: [object, "null"]
          additionalProperties: false
          properties: {by: *field, kernel: *inner}
        warped:
          description: The kernel after each named coordinate is replaced by a field.
          type: [object, "null"]
          additionalProperties: false
          properties: {by: {type: object, additionalProperties: *field}, kernel: *inner}
        string:
          description: One input cut into pieces that share only value and slope. Give `boundaries` and `kernels`, or
            `strings` and one `kernel`.
          type: [object, "null"]
          additionalProperties: false
          properties:
            "on": *on
            boundaries: *numbers
            kernels: *kernels
            strings: {anyOf: [{type: [integer, "null"], minimum: 1}, {const: auto}]}
            kernel: *inner
