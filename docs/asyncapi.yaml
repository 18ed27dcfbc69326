asyncapi: 3.0.0
info: {title: Natterjack's bus, version: 0.1.0, description: 'Made by `./just docs` from the code. A client is a gateway,
    or a worker that submits jobs. NATS pushes each `log.NAME` stream to its readers on `deliver.NAME`. `x-jobs` gives what
    a JobMessage''s payload, an event frame''s data and an Ending''s result hold for each operation.'}
defaultContentType: application/vnd.msgpack
channels:
  jobs:
    address: jobs.{kind}
    description: A work queue in memory, from clients to one worker.
    parameters:
      kind: {description: A kind of worker.}
    messages:
      jobs:
        payload: {$ref: '#/components/schemas/JobMessage'}
  events:
    address: events.{node}
    description: Numbered frames of many jobs, from a worker to their client.
    parameters:
      node: {description: One process.}
    messages:
      events:
        payload: {$ref: '#/components/schemas/Batch'}
  payloads:
    address: payloads.{node}
    description: A worker asks for a piece of a large request.
    parameters:
      node: {description: One process.}
    messages:
      payloads:
        payload: {$ref: '#/components/schemas/PayloadRequest'}
  controlNode:
    address: control.node.{node}
    description: From a client to one worker.
    parameters:
      node: {description: One process.}
    messages:
      controlNode:
        payload:
          anyOf:
          - {$ref: '#/components/schemas/Credit'}
          - {$ref: '#/components/schemas/Resend'}
          - {$ref: '#/components/schemas/Cancel'}
          - {$ref: '#/components/schemas/Dismiss'}
          - {$ref: '#/components/schemas/Introduce'}
          - {$ref: '#/components/schemas/Report'}
          - {$ref: '#/components/schemas/RollCall'}
  controlKind:
    address: control.kind.{kind}
    description: Cancels a job whose worker is not known yet.
    parameters:
      kind: {description: A kind of worker.}
    messages:
      controlKind:
        payload: {$ref: '#/components/schemas/Cancel'}
  controlAll:
    address: control.all
    description: A new client asks every worker for its models.
    parameters: {}
    messages:
      controlAll:
        payload: {$ref: '#/components/schemas/Introduce'}
  workerBeats:
    address: presence.workers
    description: From each worker, every second.
    parameters: {}
    messages:
      workerBeats:
        payload: {$ref: '#/components/schemas/Beat'}
  clientBeats:
    address: presence.clients
    description: From each client that holds jobs, every second.
    parameters: {}
    messages:
      clientBeats:
        payload: {$ref: '#/components/schemas/Beat'}
  journal:
    address: journal.{job}
    description: A resumable job's frames, on a memory stream that expires.
    parameters:
      job: {description: A job's id.}
    messages:
      journal:
        payload: {$ref: '#/components/schemas/Batch'}
  journalCopy:
    address: journal.{job}-copy
    description: Its past, for when the first entries are gone.
    parameters:
      job: {description: A job's id.}
    messages:
      journalCopy:
        payload: {$ref: '#/components/schemas/Batch'}
  journalEcho:
    address: echo.{job}
    description: The journal's entries, republished once they are stored.
    parameters:
      job: {description: A job's id.}
    messages:
      journalEcho:
        payload: {$ref: '#/components/schemas/Batch'}
  storedSettings:
    address: settings.stored
    description: A worker sends its kind, and gateways reply with this JSON.
    parameters: {}
    messages:
      storedSettings:
        payload: {$ref: '#/components/schemas/Stored'}
  settingsNode:
    address: settings.node.{node}
    description: Empty, it says to ask again. Else JSON to try out.
    parameters:
      node: {description: One process.}
    messages:
      settingsNode:
        payload: {$ref: '#/components/schemas/Stored'}
  usage:
    address: log.usage
    description: Starts and bills of jobs, on a file-backed stream.
    parameters: {}
    messages:
      usage:
        payload:
          type: array
          items: {$ref: '#/components/schemas/UsageRecord'}
  alerts:
    address: log.alerts
    description: Accepted webhooks, on a file-backed stream.
    parameters: {}
    messages:
      alerts:
        payload: {$ref: '#/components/schemas/AlertBatch'}
x-jobs:
  chat.complete:
    request: {$ref: '#/components/schemas/ChatRequest'}
    event:
      anyOf:
      - {$ref: '#/components/schemas/Routed'}
      - {$ref: '#/components/schemas/Text'}
      - {$ref: '#/components/schemas/Refusal'}
      - {$ref: '#/components/schemas/Reasoning'}
      - {$ref: '#/components/schemas/ReasoningEnd'}
      - {$ref: '#/components/schemas/ToolCall'}
      - {$ref: '#/components/schemas/ToolArguments'}
      - {$ref: '#/components/schemas/ToolSignature'}
      - {$ref: '#/components/schemas/Extra'}
      - {$ref: '#/components/schemas/Notice'}
      - {$ref: '#/components/schemas/Grounding'}
      - {$ref: '#/components/schemas/Relayed'}
      - {$ref: '#/components/schemas/Searching'}
      - {$ref: '#/components/schemas/Searched'}
      - {$ref: '#/components/schemas/Cited'}
    result: {$ref: '#/components/schemas/ChatResult'}
  chat.count_tokens:
    request: {$ref: '#/components/schemas/ChatRequest'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/TokenCount'}
  chat.embed:
    request: {$ref: '#/components/schemas/EmbeddingRequest'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/Embeddings'}
  chat.list_own_models:
    request: {$ref: '#/components/schemas/OwnModelsRequest'}
    event: {type: 'null'}
    result:
      type: array
      items: {$ref: '#/components/schemas/ModelInfo'}
  chat.rerank:
    request: {$ref: '#/components/schemas/RerankRequest'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/Reranking'}
  chat.size_prompt:
    request: {$ref: '#/components/schemas/ChatRequest'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/PromptSize'}
  chat.try_provider:
    request: {$ref: '#/components/schemas/ProviderTrial'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/TrialResult'}
  conversion.convert:
    request: {$ref: '#/components/schemas/ConversionRequest'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/Conversion'}
  image.edit:
    request: {$ref: '#/components/schemas/EditRequest'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/Pictures'}
  image.generate:
    request: {$ref: '#/components/schemas/ImageRequest'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/Pictures'}
  search.chats:
    request: {$ref: '#/components/schemas/ChatQuery'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/ChatHits'}
  search.read_page:
    request: {$ref: '#/components/schemas/PageRequest'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/PageText'}
  search.split:
    request: {$ref: '#/components/schemas/SplitRequest'}
    event: {type: 'null'}
    result: {type: integer}
  search.store:
    request: {$ref: '#/components/schemas/StoreQuery'}
    event: {type: 'null'}
    result:
      type: array
      items: {$ref: '#/components/schemas/Hit'}
  search.web:
    request: {$ref: '#/components/schemas/WebQuery'}
    event: {type: 'null'}
    result: {$ref: '#/components/schemas/WebResults'}
  speech.list_voices:
    request: {type: string}
    event: {type: 'null'}
    result:
      type: array
      items: {$ref: '#/components/schemas/Voice'}
  speech.speak:
    request: {$ref: '#/components/schemas/SpeechRequest'}
    event: {$ref: '#/components/schemas/Sound'}
    result: {$ref: '#/components/schemas/Spoken'}
  transcription.measure:
    request: {type: string, contentEncoding: base64}
    event: {type: 'null'}
    result: {type: number}
  transcription.transcribe:
    request: {$ref: '#/components/schemas/TranscriptionRequest'}
    event: {$ref: '#/components/schemas/Segment'}
    result: {$ref: '#/components/schemas/Transcript'}
components:
  schemas:
    Absorbed:
      title: Absorbed
      description: What a provider billed for a try that the caller does not pay for.
      type: array
      minItems: 2
      items:
      - {type: string}
      - {type: integer}
    Alert:
      title: Alert
      type: object
      properties:
        identity: {type: string}
        fingerprint: {type: string}
        status:
          enum: [firing, resolved]
        labels:
          type: object
          additionalProperties: {type: string}
        annotations:
          type: object
          additionalProperties: {type: string}
        links:
          type: object
          additionalProperties: {type: string}
        starts_at:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        ends_at:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
      required: [identity, fingerprint, status, labels, annotations, links]
    AlertBatch:
      title: AlertBatch
      description: One webhook call, or a part of a large one. It becomes one notification for each destination that it matches.
      type: object
      properties:
        id: {type: string}
        received_at: {type: string}
        alerts:
          type: array
          items: {$ref: '#/components/schemas/Alert'}
        group: {type: string, default: ''}
        receiver: {type: string, default: ''}
        sender_url: {type: string, default: ''}
        left_out: {type: integer, default: 0}
      required: [id, received_at, alerts]
    Batch:
      title: Batch
      type: array
      minItems: 3
      items:
      - {type: integer}
      - {type: string}
      - type: array
        items: {$ref: '#/components/schemas/Frame'}
    Beat:
      title: Beat
      type: object
      properties:
        version: {type: integer}
        node: {type: string}
        kind: {type: string, default: ''}
        slots: {type: integer, default: 0}
        busy: {type: integer, default: 0}
        done: {type: integer, default: 0}
        failed: {type: integer, default: 0}
        draining: {type: boolean, default: false}
        gone: {type: boolean, default: false}
        revision: {type: integer, default: 0}
        models:
          anyOf:
          - type: array
            items: {$ref: '#/components/schemas/ModelInfo'}
          - {type: 'null'}
          default: null
        providers:
          type: array
          items: {$ref: '#/components/schemas/ProviderHealth'}
          default: []
        settings:
          anyOf:
          - {$ref: '#/components/schemas/SettingsState'}
          - {type: 'null'}
          default: null
        level: {type: integer, default: 0}
      required: [version, node]
    Caller:
      title: Caller
      description: Who pays. Work that Natterjack does for itself has user 0.
      type: array
      minItems: 0
      items:
      - {type: integer, default: 0}
      - {type: string, default: ''}
      - {type: string, default: ''}
      - {type: string, default: ''}
      - type: array
        items: {type: string}
        default: []
    Cancel:
      title: Cancel
      description: Stop every attempt, and charge for what was made.
      type: array
      minItems: 2
      items:
      - enum: [Cancel]
      - {type: string}
    Charge:
      title: Charge
      type: object
      properties:
        model: {type: string, default: ''}
        route: {type: string, default: ''}
        usage: {$ref: '#/components/schemas/Usage'}
        cost: {type: integer, default: 0}
        absorbed:
          type: array
          items: {$ref: '#/components/schemas/Absorbed'}
          default: []
      required: []
    ChatHit:
      title: ChatHit
      type: object
      properties:
        chat_id: {type: integer}
        chat_title: {type: string}
        project_id:
          anyOf:
          - {type: integer}
          - {type: 'null'}
        project_title:
          anyOf:
          - {type: string}
          - {type: 'null'}
        updated_at: {type: string}
        headline: {type: string}
        rank: {type: number}
      required: [chat_id, chat_title, project_id, project_title, updated_at, headline, rank]
    ChatHits:
      title: ChatHits
      type: object
      properties:
        hits:
          type: array
          items: {$ref: '#/components/schemas/ChatHit'}
      required: [hits]
    ChatQuery:
      title: ChatQuery
      type: object
      properties:
        text: {type: string}
      required: [text]
    ChatRequest:
      title: ChatRequest
      type: object
      properties:
        model: {type: string}
        messages:
          type: array
          items: {$ref: '#/components/schemas/Message'}
        stream: {type: boolean, default: false}
        max_tokens:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        temperature:
          anyOf:
          - {type: number}
          - {type: 'null'}
          default: null
        top_p:
          anyOf:
          - {type: number}
          - {type: 'null'}
          default: null
        top_k:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        stop:
          anyOf:
          - type: array
            items: {type: string}
          - {type: 'null'}
          default: null
        seed:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        tools:
          anyOf:
          - type: array
            items: {$ref: '#/components/schemas/Tool'}
          - {type: 'null'}
          default: null
        tool_choice:
          anyOf:
          - {$ref: '#/components/schemas/ToolChoice'}
          - {type: 'null'}
          default: null
        parallel_tool_calls:
          anyOf:
          - {type: boolean}
          - {type: 'null'}
          default: null
        output_format:
          anyOf:
          - {$ref: '#/components/schemas/OutputFormat'}
          - {type: 'null'}
          default: null
        reasoning_effort:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        thinking_budget:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        dialect: {type: string, default: openai}
        lenient: {type: boolean, default: false}
        credential:
          anyOf:
          - {$ref: '#/components/schemas/Credential'}
          - {type: 'null'}
          default: null
        route:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        answered:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        verbosity:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        capped: {type: boolean, default: false}
        provider:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        choices: {type: integer, default: 1}
        truncate: {type: boolean, default: false}
        original:
          anyOf:
          - {$ref: '#/components/schemas/Original'}
          - {type: 'null'}
          default: null
        hosted:
          anyOf:
          - {$ref: '#/components/schemas/Hosted'}
          - {type: 'null'}
          default: null
        is_outline: {type: boolean, default: false}
        shows_pictures: {type: boolean, default: false}
      required: [model, messages]
    ChatResult:
      title: ChatResult
      type: object
      properties:
        finish_reason:
          enum: [content_filter, length, stop, tool_calls]
        usage: {$ref: '#/components/schemas/Usage'}
        cost: {type: integer, default: 0}
        stop_sequence:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        seconds: {type: number, default: 0}
        closing:
          anyOf:
          - {type: string, contentEncoding: base64}
          - {type: 'null'}
          default: null
        given_ids:
          type: array
          items: {type: string}
          default: []
        route: {type: string, default: ''}
        web_searches: {type: integer, default: 0}
      required: [finish_reason, usage]
    Cited:
      title: Cited
      description: The text so far ends in a mark of `length` characters, such as [1], that stands for these.
      type: array
      minItems: 3
      items:
      - enum: [Cited]
      - type: array
        items: {$ref: '#/components/schemas/Finding'}
      - {type: integer}
    Continuation:
      title: Continuation
      description: The provider behind `route` has stored the first `items` of the input, as its response `response_id`.
      type: object
      properties:
        route: {type: string}
        response_id: {type: string}
        items: {type: integer}
      required: [route, response_id, items]
    Conversion:
      title: Conversion
      type: object
      properties:
        markdown: {type: string}
        pages: {type: integer, default: 1}
        title: {type: string, default: ''}
        images: {type: integer, default: 0}
        warnings:
          type: array
          items: {type: string}
          default: []
        tables:
          type: array
          items: {$ref: '#/components/schemas/Table'}
          default: []
        language:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        page_markdown:
          type: object
          additionalProperties: {type: string}
          default: {}
        ocr_pages: {type: integer, default: 0}
      required: [markdown]
    ConversionRequest:
      title: ConversionRequest
      type: object
      properties:
        data: {type: string, contentEncoding: base64}
        find_tables: {type: boolean, default: false}
        find_language: {type: boolean, default: false}
        as_source: {type: boolean, default: false}
        by_page: {type: boolean, default: false}
      required: [data]
    Credential:
      title: Credential
      description: A user's own account with a provider. Only that provider's routes are tried.
      type: object
      properties:
        provider: {type: string}
        api_key:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        cookie:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
      required: [provider]
    Credit:
      title: Credit
      description: The reader is done with the frames before `seq`.
      type: array
      minItems: 4
      items:
      - enum: [Credit]
      - {type: string}
      - {type: integer}
      - {type: integer}
    Dismiss:
      title: Dismiss
      description: 'Nobody reads this attempt: stop it, and charge nothing.'
      type: array
      minItems: 3
      items:
      - enum: [Dismiss]
      - {type: string}
      - {type: integer}
    EditRequest:
      title: EditRequest
      type: object
      properties:
        wanted: {$ref: '#/components/schemas/ImageRequest'}
        files:
          type: array
          items: {type: string, contentEncoding: base64}
          default: []
        urls:
          type: array
          items: {type: string}
          default: []
        mask:
          anyOf:
          - {type: string, contentEncoding: base64}
          - {type: 'null'}
          default: null
      required: [wanted]
    EmbeddingRequest:
      title: EmbeddingRequest
      type: object
      properties:
        model: {type: string}
        inputs:
          type: array
          items:
            anyOf:
            - {type: string}
            - type: array
              items: {type: integer}
        dimensions:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        background: {type: boolean, default: false}
      required: [model, inputs]
    Embeddings:
      title: Embeddings
      type: object
      properties:
        vectors:
          type: array
          items: {type: string, contentEncoding: base64}
        usage: {$ref: '#/components/schemas/Usage'}
        route: {type: string}
      required: [vectors, usage, route]
    Ending:
      title: Ending
      type: array
      minItems: 0
      items:
      - {type: string, contentEncoding: base64, default: ''}
      - anyOf:
        - {$ref: '#/components/schemas/Problem'}
        - {type: 'null'}
        default: null
      - {type: integer, default: 0}
      - {type: integer, default: 0}
      - anyOf:
        - {$ref: '#/components/schemas/Charge'}
        - {type: 'null'}
        default: null
      - type: array
        items: {$ref: '#/components/schemas/Try'}
        default: []
    Extra:
      title: Extra
      description: 'OpenAI fields with no event of their own: `logprobs` of a choice, `annotations` or `images` of a message.'
      type: array
      minItems: 3
      items:
      - enum: [Extra]
      - enum: [choice, message, reply]
      - {type: object}
    FilePart:
      title: FilePart
      description: A document or a recording. The gateway converts those that the model can't read.
      type: object
      properties:
        type:
          enum: [FilePart]
        name: {type: string}
        media_type: {type: string}
        data: {type: string, contentEncoding: base64}
        stored_id:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        at: {type: string, default: ''}
      required: [type, name, media_type, data]
    FileSearch:
      title: FileSearch
      type: object
      properties:
        type:
          enum: [FileSearch]
        plan: {$ref: '#/components/schemas/SearchPlan'}
      required: [type, plan]
    Filter:
      title: Filter
      description: A comparison of one attribute, or `and` or `or` of other filters.
      type: object
      properties:
        type:
          enum: [and, eq, gt, gte, in, lt, lte, ne, nin, or]
        key:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        value:
          anyOf:
          - {type: string, maxLength: 512}
          - {type: boolean}
          - {type: integer, minimum: -9223372036854775808, maximum: 9223372036854775807}
          - {type: number}
          - type: array
            items:
              anyOf:
              - {type: string, maxLength: 512}
              - {type: boolean}
              - {type: integer, minimum: -9223372036854775808, maximum: 9223372036854775807}
              - {type: number}
            maxItems: 1000
          - {type: 'null'}
          default: null
        filters:
          anyOf:
          - type: array
            items: {$ref: '#/components/schemas/Filter'}
          - {type: 'null'}
          default: null
      required: [type]
    Finding:
      title: Finding
      description: A web page, or a passage of a file.
      type: object
      properties:
        title: {type: string}
        text: {type: string}
        url: {type: string, default: ''}
        file_id: {type: string, default: ''}
        page:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        score: {type: number, default: 0}
        attributes:
          type: object
          default: {}
      required: [title, text]
    Frame:
      title: Frame
      type: array
      minItems: 4
      items:
      - {type: string}
      - {type: integer}
      - {type: integer}
      - {type: integer}
      - {type: string, contentEncoding: base64, default: ''}
    Grounding:
      title: Grounding
      type: array
      minItems: 2
      items:
      - enum: [Grounding]
      - type: array
        items: {$ref: '#/components/schemas/Source'}
    Hit:
      title: Hit
      type: object
      properties:
        file_id: {type: string}
        filename: {type: string}
        text: {type: string}
        score: {type: number}
        place: {type: integer}
        page:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        attributes:
          type: object
          default: {}
      required: [file_id, filename, text, score, place]
    Hosted:
      title: Hosted
      description: The request offers each of `tools` as a function of that name, whose calls the client never sees.
      type: object
      properties:
        tools:
          type: object
          additionalProperties:
            anyOf:
            - {$ref: '#/components/schemas/WebSearch'}
            - {$ref: '#/components/schemas/FileSearch'}
        most_searches: {type: integer}
        result_bytes: {type: integer}
      required: [tools, most_searches, result_bytes]
    ImagePart:
      title: ImagePart
      type: object
      properties:
        type:
          enum: [ImagePart]
        url: {type: string}
        detail:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        at: {type: string, default: ''}
      required: [type, url]
    ImageRequest:
      title: ImageRequest
      type: object
      properties:
        prompt: {type: string}
        model: {type: string, default: ''}
        size:
          anyOf:
          - type: array
            minItems: 2
            maxItems: 2
            items:
            - {type: integer}
            - {type: integer}
          - {type: 'null'}
          default: null
        count: {type: integer, default: 1}
        seed:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        lenient: {type: boolean, default: false}
        extra:
          type: object
          default: {}
        originals:
          type: array
          items: {$ref: '#/components/schemas/Picture'}
          default: []
        mask:
          anyOf:
          - {$ref: '#/components/schemas/Picture'}
          - {type: 'null'}
          default: null
      required: [prompt]
    Introduce:
      title: Introduce
      description: Asks for a beat that has the models.
      type: array
      minItems: 1
      items:
      - enum: [Introduce]
    JobMessage:
      title: JobMessage
      type: array
      minItems: 10
      items:
      - {type: integer}
      - {type: string}
      - {type: integer}
      - {type: string}
      - {type: string}
      - {$ref: '#/components/schemas/Caller'}
      - {type: string}
      - {type: number}
      - {type: integer}
      - anyOf:
        - {type: string, contentEncoding: base64}
        - {type: 'null'}
      - {type: boolean, default: false}
      - {type: boolean, default: false}
      - anyOf:
        - {type: string}
        - {type: 'null'}
        default: null
      - {type: number, default: 0}
      - anyOf:
        - {type: integer}
        - {type: 'null'}
        default: null
    Message:
      title: Message
      description: A `tool` message holds ToolResultParts only, and no other message holds one.
      type: object
      properties:
        role:
          enum: [assistant, developer, system, tool, user]
        parts:
          type: array
          items:
            anyOf:
            - {$ref: '#/components/schemas/TextPart'}
            - {$ref: '#/components/schemas/ImagePart'}
            - {$ref: '#/components/schemas/FilePart'}
            - {$ref: '#/components/schemas/ReasoningPart'}
            - {$ref: '#/components/schemas/ToolCallPart'}
            - {$ref: '#/components/schemas/ToolResultPart'}
        name:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
      required: [role, parts]
    ModelInfo:
      title: ModelInfo
      type: object
      properties:
        name: {type: string}
        task: {type: string}
        providers:
          type: array
          items: {type: string}
          default: []
        prices:
          anyOf:
          - {$ref: '#/components/schemas/Prices'}
          - {type: 'null'}
          default: null
        context_tokens:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        max_output_tokens:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        accepts:
          type: array
          items: {type: string}
          default: []
        aliases:
          type: array
          items: {type: string}
          default: []
        starter: {type: boolean, default: false}
        kind: {type: string, default: ''}
        offers:
          type: array
          items: {$ref: '#/components/schemas/Offer'}
          default: []
        routes:
          type: array
          items: {type: string}
          default: []
        services:
          type: array
          items:
            type: array
            minItems: 2
            maxItems: 2
            items:
            - {type: string}
            - {type: integer}
          default:
          - [priority, 200]
          - [fast, 200]
        short_prompt:
          anyOf:
          - type: array
            minItems: 2
            maxItems: 2
            items:
            - {type: integer}
            - {$ref: '#/components/schemas/Prices'}
          - {type: 'null'}
          default: null
        picture_tokens: {type: integer, default: 0}
        unlisted: {type: boolean, default: false}
        searches_in: {type: string, default: ''}
        reads_office_files: {type: boolean, default: false}
        costly_defaults:
          type: array
          items: {type: string, contentEncoding: base64}
          default: []
        match:
          type: array
          items: {type: string}
          default: []
        is_sketch: {type: boolean, default: false}
        made_at: {type: number, default: 0}
      required: [name, task]
    Notice:
      title: Notice
      description: 'A warning: the answer goes on, but the user should know.'
      type: array
      minItems: 2
      items:
      - enum: [Notice]
      - {type: string}
    Offer:
      title: Offer
      description: What one of a model's routes gives.
      type: object
      properties:
        provider: {type: string}
        prices:
          anyOf:
          - {$ref: '#/components/schemas/Prices'}
          - {type: 'null'}
          default: null
        context_tokens:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        max_output_tokens:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
      required: [provider]
    Opening:
      title: Opening
      type: array
      minItems: 2
      items:
      - {$ref: '#/components/schemas/JobMessage'}
      - {type: string, contentEncoding: base64}
    Original:
      title: Original
      type: object
      properties:
        protocol: {type: string}
        body: {type: string, contentEncoding: base64}
        action: {type: string, default: ''}
        obstacle:
          anyOf:
          - {$ref: '#/components/schemas/Problem'}
          - {type: 'null'}
          default: null
        left_out:
          type: array
          items: {type: string}
          default: []
        unread_bytes: {type: integer, default: 0}
        has_sealed_items: {type: boolean, default: false}
        replaced:
          type: array
          items:
            anyOf:
            - {$ref: '#/components/schemas/TextPart'}
            - {$ref: '#/components/schemas/ImagePart'}
            - {$ref: '#/components/schemas/FilePart'}
          default: []
        options:
          type: object
          default: {}
        continuation:
          anyOf:
          - {$ref: '#/components/schemas/Continuation'}
          - {type: 'null'}
          default: null
        foreign_ids:
          type: object
          additionalProperties: {type: string}
          default: {}
        skimmed:
          anyOf:
          - {$ref: '#/components/schemas/Skimmed'}
          - {type: 'null'}
          default: null
      required: [protocol, body]
    OutputFormat:
      title: OutputFormat
      type: object
      properties:
        kind:
          enum: [json_object, json_schema, text]
        schema:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        name:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        description:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        strict:
          anyOf:
          - {type: boolean}
          - {type: 'null'}
          default: null
      required: [kind]
    OwnModelsRequest:
      title: OwnModelsRequest
      type: object
      properties:
        credential: {$ref: '#/components/schemas/Credential'}
        name: {type: string, default: ''}
      required: [credential]
    PageRequest:
      title: PageRequest
      type: object
      properties:
        url: {type: string}
        max_characters: {type: integer}
      required: [url, max_characters]
    PageText:
      title: PageText
      type: object
      properties:
        text: {type: string}
        truncated: {type: boolean}
      required: [text, truncated]
    PayloadRequest:
      title: PayloadRequest
      type: array
      minItems: 3
      items:
      - {type: string}
      - {type: integer}
      - {type: integer}
    Picture:
      title: Picture
      type: object
      properties:
        data: {type: string, contentEncoding: base64}
        media_type: {type: string}
        width: {type: integer}
        height: {type: integer}
        seed:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        revised_prompt:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
      required: [data, media_type, width, height]
    Pictures:
      title: Pictures
      type: object
      properties:
        pictures:
          type: array
          items: {$ref: '#/components/schemas/Picture'}
        route: {type: string}
        cost: {type: integer}
      required: [pictures, route, cost]
    Prices:
      title: Prices
      description: Token prices are for a million tokens; `unit` is for one image, minute of audio or thousand characters.
      type: object
      properties:
        input: {type: integer, default: 0}
        output: {type: integer, default: 0}
        cached_input:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        cache_write:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        unit: {type: integer, default: 0}
        parts:
          type: array
          items:
            type: array
            minItems: 2
            maxItems: 2
            items:
            - {type: string}
            - {type: integer}
          default: []
        pictures:
          type: array
          items:
            type: array
            minItems: 2
            maxItems: 2
            items:
            - {type: string}
            - {type: integer}
          default: []
      required: []
    Problem:
      title: Problem
      description: A failure as data. `code` is a plain string so that a newer worker's codes still decode.
      type: object
      properties:
        code: {type: string}
        status: {type: integer}
        message: {type: string}
        param:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        retry_after:
          anyOf:
          - {type: number}
          - {type: 'null'}
          default: null
        provider_code:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        provider_fields:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
      required: [code, status, message]
    PromptSize:
      title: PromptSize
      description: '`text` and `media` are upper bounds, and `likely` is the best guess at both together.'
      type: object
      properties:
        text: {type: integer}
        media: {type: integer}
        likely: {type: integer}
      required: [text, media, likely]
    ProviderHealth:
      title: ProviderHealth
      type: object
      properties:
        name: {type: string}
        healthy: {type: boolean}
        detail: {type: string, default: ''}
        cause: {type: string, default: ''}
      required: [name, healthy]
    ProviderTrial:
      title: ProviderTrial
      type: object
      properties:
        name: {type: string}
        fields:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
      required: [name]
    Reasoning:
      title: Reasoning
      type: array
      minItems: 2
      items:
      - enum: [Reasoning]
      - {type: string}
    ReasoningEnd:
      title: ReasoningEnd
      description: Closes a block of reasoning, which may be empty, with what the provider wants back on the next turn.
      type: array
      minItems: 1
      items:
      - enum: [ReasoningEnd]
      - anyOf:
        - {type: string}
        - {type: 'null'}
        default: null
      - anyOf:
        - {type: string}
        - {type: 'null'}
        default: null
    ReasoningPart:
      title: ReasoningPart
      type: object
      properties:
        type:
          enum: [ReasoningPart]
        text: {type: string, default: ''}
        signature:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        redacted:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        at: {type: string, default: ''}
      required: [type]
    Refusal:
      title: Refusal
      type: array
      minItems: 2
      items:
      - enum: [Refusal]
      - {type: string}
    Relayed:
      title: Relayed
      description: A provider's event, for a client of the same protocol. It stands in for the other kinds of output.
      type: array
      minItems: 3
      items:
      - enum: [Relayed]
      - {type: string}
      - {type: string, contentEncoding: base64}
      - anyOf:
        - {type: string}
        - {type: 'null'}
        default: null
    Report:
      title: Report
      description: Asks for the worker's metrics.
      type: array
      minItems: 1
      items:
      - enum: [Report]
    RerankRequest:
      title: RerankRequest
      type: object
      properties:
        model: {type: string}
        query: {type: string}
        documents:
          type: array
          items: {type: string}
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
      required: [model, query, documents]
    Reranking:
      title: Reranking
      type: object
      properties:
        scores:
          type: array
          items: {type: number}
        usage: {$ref: '#/components/schemas/Usage'}
        route: {type: string}
      required: [scores, usage, route]
    Resend:
      title: Resend
      type: array
      minItems: 5
      items:
      - enum: [Resend]
      - {type: string}
      - {type: integer}
      - {type: integer}
      - {type: string}
      - {type: boolean, default: false}
      - {type: boolean, default: false}
    RollCall:
      title: RollCall
      description: Asks which of these jobs the worker has.
      type: array
      minItems: 2
      items:
      - enum: [RollCall]
      - type: array
        items: {type: string}
    Routed:
      title: Routed
      description: Comes just before the first output, once no other route will be tried.
      type: array
      minItems: 2
      items:
      - enum: [Routed]
      - {type: string}
      - {type: boolean, default: false}
      - {type: integer, default: 0}
    SearchPlan:
      title: SearchPlan
      description: A search that the caller is allowed, and that lacks only its text.
      type: object
      properties:
        stores:
          type: array
          items:
            type: array
            minItems: 2
            maxItems: 2
            items:
            - {$ref: '#/components/schemas/StoreQuery'}
            - anyOf:
              - {type: string}
              - {type: 'null'}
        limit: {type: integer}
        threshold: {type: number}
        reranker:
          anyOf:
          - {type: string}
          - {type: 'null'}
      required: [stores, limit, threshold, reranker]
    Searched:
      title: Searched
      type: array
      minItems: 2
      items:
      - enum: [Searched]
      - type: array
        items: {$ref: '#/components/schemas/Finding'}
      - anyOf:
        - {type: string}
        - {type: 'null'}
        default: null
    Searching:
      title: Searching
      description: Natterjack has begun a search that the model asked for. The next `Searched` ends it.
      type: array
      minItems: 3
      items:
      - enum: [Searching]
      - {type: boolean}
      - {type: string}
    Segment:
      title: Segment
      type: object
      properties:
        start: {type: number}
        end: {type: number}
        text: {type: string}
        language: {type: string, default: ''}
        words:
          type: array
          items: {$ref: '#/components/schemas/Word'}
          default: []
        tokens:
          type: array
          items: {type: integer}
          default: []
        temperature: {type: number, default: 0}
        avg_logprob: {type: number, default: 0}
        compression_ratio: {type: number, default: 0}
        no_speech_prob: {type: number, default: 0}
        channel:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        language_assumed: {type: boolean, default: false}
        speaker:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
      required: [start, end, text]
    SettingsState:
      title: SettingsState
      type: object
      properties:
        version:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        problem: {type: string, default: ''}
        needs_restart:
          type: array
          items: {type: string}
          default: []
        left_out:
          type: array
          items:
            type: array
            minItems: 2
            maxItems: 2
            items:
            - {type: string}
            - {type: string}
          default: []
      required: []
    Skimmed:
      title: Skimmed
      description: Plain turns that nobody has read. They stand in the list `field`, after its first `after` turns.
      type: object
      properties:
        field: {type: string}
        after: {type: integer}
        start: {type: integer}
        end: {type: integer}
      required: [field, after, start, end]
    Sound:
      title: Sound
      description: The next bytes of the file.
      type: object
      properties:
        data: {type: string, contentEncoding: base64}
        voice: {type: string}
        route: {type: string}
      required: [data, voice, route]
    Source:
      title: Source
      type: object
      properties:
        title: {type: string}
        url: {type: string}
      required: [title, url]
    SpeechRequest:
      title: SpeechRequest
      type: object
      properties:
        text: {type: string}
        model: {type: string, default: ''}
        voice: {type: string, default: ''}
        format:
          enum: [aac, flac, mp3, opus, pcm, wav]
          default: pcm
        speed: {type: number, default: 1}
        instructions:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
      required: [text]
    SplitRequest:
      title: SplitRequest
      type: object
      properties:
        entry_id: {type: integer}
        lease: {type: string}
        pages:
          type: array
          items:
            type: array
            minItems: 2
            maxItems: 2
            items:
            - anyOf:
              - {type: integer}
              - {type: 'null'}
            - {type: string}
      required: [entry_id, lease, pages]
    Spoken:
      title: Spoken
      type: object
      properties:
        characters: {type: integer}
      required: [characters]
    StoreQuery:
      title: StoreQuery
      type: object
      properties:
        store_id: {type: integer}
        text: {type: string}
        limit: {type: integer, default: 10}
        vector:
          anyOf:
          - {type: string, contentEncoding: base64}
          - {type: 'null'}
          default: null
        generation: {type: integer, default: 0}
        text_weight: {type: number, default: 0.5}
        filter:
          anyOf:
          - {$ref: '#/components/schemas/Filter'}
          - {type: 'null'}
          default: null
      required: [store_id, text]
    Stored:
      title: Stored
      description: It holds secrets, so it never goes to a log or a file-backed stream.
      type: object
      properties:
        version: {type: integer, default: 0}
        providers:
          type: object
          additionalProperties: {type: object}
          default: {}
        models:
          type: object
          additionalProperties: {type: object}
          default: {}
      required: []
    Table:
      title: Table
      type: object
      properties:
        page: {type: integer}
        csv: {type: string}
      required: [page, csv]
    Text:
      title: Text
      type: array
      minItems: 2
      items:
      - enum: [Text]
      - {type: string}
    TextPart:
      title: TextPart
      type: object
      properties:
        type:
          enum: [TextPart]
        text: {type: string}
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        at: {type: string, default: ''}
      required: [type, text]
    TokenCount:
      title: TokenCount
      type: object
      properties:
        tokens: {type: integer}
        estimated: {type: boolean, default: true}
        reply:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
      required: [tokens]
    Tool:
      title: Tool
      type: object
      properties:
        name: {type: string}
        description:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        parameters:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        strict:
          anyOf:
          - {type: boolean}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
      required: [name]
    ToolArguments:
      title: ToolArguments
      type: array
      minItems: 3
      items:
      - enum: [ToolArguments]
      - {type: integer}
      - {type: string}
    ToolCall:
      title: ToolCall
      type: array
      minItems: 4
      items:
      - enum: [ToolCall]
      - {type: integer}
      - {type: string}
      - {type: string}
    ToolCallPart:
      title: ToolCallPart
      type: object
      properties:
        type:
          enum: [ToolCallPart]
        id: {type: string}
        name: {type: string}
        arguments: {type: string}
        signature:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        at: {type: string, default: ''}
      required: [type, id, name, arguments]
    ToolChoice:
      title: ToolChoice
      type: object
      properties:
        mode:
          enum: [auto, named, none, required]
        name:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
      required: [mode]
    ToolResultPart:
      title: ToolResultPart
      type: object
      properties:
        type:
          enum: [ToolResultPart]
        call_id: {type: string}
        parts:
          type: array
          items:
            anyOf:
            - {$ref: '#/components/schemas/TextPart'}
            - {$ref: '#/components/schemas/ImagePart'}
            - {$ref: '#/components/schemas/FilePart'}
        is_error: {type: boolean, default: false}
        extra:
          anyOf:
          - {type: object}
          - {type: 'null'}
          default: null
        at: {type: string, default: ''}
      required: [type, call_id, parts]
    ToolSignature:
      title: ToolSignature
      type: array
      minItems: 3
      items:
      - enum: [ToolSignature]
      - {type: integer}
      - {type: string}
    Transcript:
      title: Transcript
      type: object
      properties:
        text: {type: string}
        language: {type: string}
        seconds: {type: number}
        model: {type: string}
        segments:
          type: array
          items: {$ref: '#/components/schemas/Segment'}
          default: []
        route: {type: string, default: ''}
        channels: {type: integer, default: 1}
        warnings:
          type: array
          items: {type: string}
          default: []
        language_assumed: {type: boolean, default: false}
      required: [text, language, seconds, model]
    TranscriptionRequest:
      title: TranscriptionRequest
      type: object
      properties:
        audio: {type: string, contentEncoding: base64}
        model: {type: string, default: ''}
        file_name: {type: string, default: ''}
        language:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        prompt:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        temperature:
          anyOf:
          - {type: number}
          - {type: 'null'}
          default: null
        stream: {type: boolean, default: false}
        word_times: {type: boolean, default: false}
        separate_channels: {type: boolean, default: false}
        channel:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        speakers: {type: boolean, default: false}
        extra:
          anyOf:
          - type: object
            additionalProperties:
              type: array
              items: {type: string}
          - {type: 'null'}
          default: null
      required: [audio]
    TrialResult:
      title: TrialResult
      type: object
      properties:
        ok: {type: boolean}
        detail: {type: string}
        models:
          type: array
          items: {type: string}
          default: []
      required: [ok, detail]
    Try:
      title: Try
      description: One call to a provider.
      type: object
      properties:
        route: {type: string}
        status:
          anyOf:
          - {type: integer}
          - {type: 'null'}
          default: null
        cause:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
      required: [route]
    Usage:
      title: Usage
      type: object
      properties:
        input_tokens: {type: integer, default: 0}
        output_tokens: {type: integer, default: 0}
        cached_tokens: {type: integer, default: 0}
        cache_write_tokens: {type: integer, default: 0}
        reasoning_tokens: {type: integer, default: 0}
        units: {type: integer, default: 0}
        estimated: {type: boolean, default: false}
      required: []
    UsageRecord:
      title: UsageRecord
      description: One job's bill. Of two records for one job, the ledger keeps the later attempt's.
      type: object
      properties:
        job_id: {type: string}
        attempt: {type: integer}
        at: {type: number}
        caller: {$ref: '#/components/schemas/Caller'}
        operation: {type: string}
        outcome:
          enum: [cancelled, failed, lost, ok]
        charge: {$ref: '#/components/schemas/Charge'}
        running_on: {type: string, default: ''}
      required: [job_id, attempt, at, caller, operation, outcome, charge]
    Voice:
      title: Voice
      type: object
      properties:
        id: {type: string}
        name: {type: string}
      required: [id, name]
    WebQuery:
      title: WebQuery
      type: object
      properties:
        text: {type: string}
        language: {type: string, default: all}
        limit: {type: integer, default: 10}
        page: {type: integer, default: 1}
        time_range:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        safe_search: {type: integer, default: 0}
        excerpt_characters: {type: integer, default: 0}
        allowed_domains:
          type: array
          items: {type: string}
          default: []
        blocked_domains:
          type: array
          items: {type: string}
          default: []
      required: [text]
    WebResult:
      title: WebResult
      type: object
      properties:
        title: {type: string}
        url: {type: string}
        snippet: {type: string, default: ''}
        engine: {type: string, default: ''}
        image_url:
          anyOf:
          - {type: string}
          - {type: 'null'}
          default: null
        excerpt: {type: string, default: ''}
      required: [title, url]
    WebResults:
      title: WebResults
      type: object
      properties:
        results:
          type: array
          items: {$ref: '#/components/schemas/WebResult'}
        total: {type: integer}
      required: [results, total]
    WebSearch:
      title: WebSearch
      type: object
      properties:
        type:
          enum: [WebSearch]
        reads_pages: {type: boolean, default: true}
        allowed_domains:
          type: array
          items: {type: string}
          default: []
        blocked_domains:
          type: array
          items: {type: string}
          default: []
      required: [type]
    Word:
      title: Word
      type: object
      properties:
        word: {type: string}
        start: {type: number}
        end: {type: number}
      required: [word, start, end]
