apiVersion: v2
name: natterjack
description: A self-hosted backend for AI apps. NATS, PostgreSQL and S3 are yours to provide.
type: application
version: 0.2.0
appVersion: 0.1.0
