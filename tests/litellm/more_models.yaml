model_list:
  - model_name: vectors
    litellm_params: { model: text-embedding-3-small, dimensions: 256 }
  - model_name: ears
    litellm_params: { model: groq/distil-large, input_cost_per_second: 0.0001 }
    model_info: { mode: audio_transcription }
