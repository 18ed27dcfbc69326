include: [more_models.yaml]

credential_list:
  - credential_name: aws
    credential_values: { aws_access_key_id: os.environ/AWS_ID, aws_secret_access_key: os.environ/AWS_SECRET }

model_list:
  - model_name: smart
    litellm_params: &acme
      model: openai/big
      api_base: os.environ/ACME_URL
      api_key: os.environ/ACME_KEY
      weight: 6
      temperature: 0.2
      timeout: 30
      additional_drop_params: [top_p]
    model_info: { input_cost_per_token: 2e-6, output_cost_per_token: 0.00001 }
  - model_name: smart
    litellm_params:
      model: azure/my-deployment
      api_base: https://acme.openai.azure.com/openai/deployments/my-deployment/
      api_version: 2024-10-21
      weight: 2
      max_parallel_requests: 5
    model_info: { base_model: azure/gpt-4o }
  - model_name: claude
    litellm_params:
      model: bedrock/converse/eu.anthropic.claude-sonnet-4-6
      aws_region_name: eu-central-1
      litellm_credential_name: aws
      guardrailConfig: { guardrailIdentifier: secret-guardrail-id }
  - model_name: gemini-2.5
    litellm_params: { model: vertex_ai/gemini-2.5-pro, vertex_project: os.environ/PROJECT }
  - model_name: "groq/*"
    litellm_params: { model: "groq/*" }
  - model_name: "claude-*"
    litellm_params: { model: "anthropic/claude-*" }
  - model_name: hosted
    litellm_params: { model: sagemaker/endpoint }
  - model_name: live
    litellm_params: { model: gpt-4o-realtime-preview }

router_settings:
  routing_strategy: latency-based-routing
  fallbacks: [{ smart: [claude, hosted] }, { claude: [groq/llama-3.3-70b-versatile, smart] }]
  model_group_alias: { gpt-4o: smart, old: { model: claude, hidden: true } }
  allowed_fails: 2

litellm_settings:
  num_retries: 3
  success_callback: [langfuse]

general_settings:
  master_key: os.environ/MASTER_KEY

environment_variables:
  PROJECT: acme-prod
