from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class FileSettings(Section):
    max_megabytes: Annotated[int, doc("The largest stored file.", ge=1)] = 50
    link_seconds: Annotated[int, doc("How long a signed link to a file works.", ge=1)] = 3600
    sweep_seconds: Annotated[
        float, doc("Time between file cleanups. Every 24th also looks for blobs with no database row.", gt=0)
    ] = 3600
    orphan_seconds: Annotated[
        float,
        doc("The age at which a blob with no database row is deleted. Keep it above the longest upload time.", ge=0),
    ] = 3600
    quota_megabytes: Annotated[
        int, doc("The total size of the files that one user may store. 0 is no limit.", ge=0)
    ] = 20_480
    chat_quota_megabytes: Annotated[
        int, doc("The text of chats, projects and saved prompts that one user may store. 0 is no limit.", ge=0)
    ] = 2048
    reserve_megabytes: (
        Annotated[
            int,
            doc("Disk space that files and chats must leave free. Default: 1,024, or a tenth of a small disk.", ge=0),
        ]
        | None
    ) = None
    unused_days: (
        Annotated[float, doc("Deletes an upload that nothing has used for this long. Default: never.", gt=0)] | None
    ) = None
    delete_chats_with_project: Annotated[
        bool, doc("Deleting a project deletes its chats too, unless the request has `deleteChats=false`.")
    ] = False
