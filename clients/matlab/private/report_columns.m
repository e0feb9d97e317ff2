function columns = report_columns(ids, position_m, fields)
    %REPORT_COLUMNS The vehicles' reports, in shapes that jsonencode cannot confuse.
    columns.vehicle_id = id_texts(ids);
    count = numel(columns.vehicle_id);
    has_rows = isequal(size(position_m), [count 2]) || isequal(size(position_m), [count 3]);  % 3 with a height
    if has_rows
        columns.position_m = as_doubles('position_m', position_m);
    elseif ~(isempty(position_m) && (count == 0 || isfield(fields, 'latitude_deg')))
        error('mode3:invalid_input', 'position_m has size %s; give a row [x y] for each of the %d ids', ...
              mat2str(size(position_m)), count);
    end
    for name = fieldnames(fields)'
        values = fields.(name{1});
        if strcmp(name{1}, 'path_loss_db')
            if ~isequal(size(values), [count count])
                error('mode3:invalid_input', 'path_loss_db has size %s; give a row and a column for each of the %d ids', ...
                      mat2str(size(values)), count);
            end
            values = double(values);
            values(logical(eye(count))) = NaN;  % where a formula gives -Inf
            columns.path_loss_db = as_doubles(name{1}, values);
            continue
        end
        if ischar(values) || isstring(values)
            values = cellstr(values);
        end
        if ~(isscalar(values) || (numel(values) == count && (isvector(values) || count == 0)))
            error('mode3:invalid_input', '%s has size %s; give one value, or one for each of the %d ids', ...
                  name{1}, mat2str(size(values)), count);
        end
        if iscellstr(values)
            values(cellfun('isempty', values)) = {NaN};  % which travels as null
            columns.(name{1}) = repmat(values(:), 1 + (count - 1) * isscalar(values), 1);
        else
            columns.(name{1}) = as_doubles(name{1}, values(:));
        end
    end
end

function values = as_doubles(name, values)
    % Inf would travel as null, which means that there is no value.
    if ~isnumeric(values) || ~isreal(values) || any(isinf(values(:)))
        error('mode3:invalid_input', '%s must be real, finite numbers; write NaN for no value', name);
    end
    values = full(double(values));
end

function texts = id_texts(ids)
    % Numbers go as text, since jsonencode rounds some and writes others as 1000000.0 or 1.0E+6.
    if ischar(ids) || isstring(ids)
        ids = cellstr(ids);
    end
    if isempty(ids)
        texts = cell(0, 1);
    elseif isvector(ids) && iscellstr(ids)
        texts = ids(:);
    elseif isvector(ids) && isnumeric(ids) && isreal(ids) && all(isfinite(ids))
        if isfloat(ids)
            lines = sprintf('%.17g\n', ids + 0);  % adding 0 turns -0 into 0
        elseif all(ids >= 0)
            lines = sprintf('%u\n', ids);
        else
            lines = sprintf('%d\n', ids);
        end
        texts = regexp(lines, '\S+', 'match')';
    else
        error('mode3:invalid_input', 'ids must be a vector of finite numbers, or a cell array of texts');
    end
end
