# Kubernetes' own schemas don't cover operators' objects. These admit only the documented fields that the chart uses.
ScaledObject:
  required: [spec]
  properties:
    apiVersion: {const: keda.sh/v1alpha1}
    spec:
      additionalProperties: false
      required: [scaleTargetRef, triggers]
      properties:
        scaleTargetRef: {required: [name], maxProperties: 1}
        minReplicaCount: {type: integer, minimum: 1}
        maxReplicaCount: {type: integer}
        triggers:
          type: array
          items:
            additionalProperties: false
            required: [type, metadata]
            properties:
              type: {enum: [nats-jetstream, cpu]}
              metricType: {const: Utilization}
              metadata:
                propertyNames: {enum: [natsServerMonitoringEndpoint, account, stream, consumer, lagThreshold, value]}
                additionalProperties: {type: string, minLength: 1}
ServiceMonitor:
  required: [spec]
  properties:
    apiVersion: {const: monitoring.coreos.com/v1}
    spec:
      additionalProperties: false
      required: [selector, endpoints]
      properties:
        jobLabel: {type: string}
        selector: {required: [matchLabels], maxProperties: 1}
        endpoints:
          type: array
          items:
            additionalProperties: false
            properties: {port: {type: string}, path: {type: string}, interval: {type: string}, honorLabels: {type: boolean}}
PrometheusRule:
  required: [spec]
  properties:
    apiVersion: {const: monitoring.coreos.com/v1}
    spec: {required: [groups], maxProperties: 1}
HTTPRoute:
  required: [spec]
  properties:
    apiVersion: {const: gateway.networking.k8s.io/v1}
    spec:
      additionalProperties: false
      required: [parentRefs, rules]
      properties:
        parentRefs: {type: array, minItems: 1, items: {required: [name]}}
        hostnames: {type: array, items: {type: string}}
        rules:
          type: array
          items:
            additionalProperties: false
            properties:
              matches: {const: [{path: {type: PathPrefix, value: /}}]}
              timeouts: {additionalProperties: false, properties: {request: {type: string, pattern: "^[0-9]{1,5}(h|m|s|ms)$"}}}
              backendRefs: {type: array, items: {required: [name, port], properties: {port: {type: integer}}}}
